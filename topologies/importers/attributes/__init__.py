"""What the attributes of nodes and links mean, in the formats that leave their names to the author."""
