"""Tables of links or demands. Almost any text splits into cells, so each reader checks the shape first."""
