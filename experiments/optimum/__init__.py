"""The best that any routing could do: a multi-commodity flow."""
