"""How surprising a motif is: kernels that turn the tensor's new entries and bundles into findings."""
