"""What a learning agent sees and does. An environment and a trained algorithm share it."""
