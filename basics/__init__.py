"""What every layer needs, and that is about no network: errors, text, units and YAML."""
