"""A network that its user drives. The prompt uses it from inside the sandbox, and `emulate` from outside."""
