"""An alert as a picture: its accounts grouped, laid out as a ring or in stages, and labelled."""
