"""A ring in an analyst's words. Every figure here is worked out from the alert's own payments."""
