"""The senders of a measured run."""
