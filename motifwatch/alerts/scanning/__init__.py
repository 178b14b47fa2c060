"""From the tensor to clusters."""
