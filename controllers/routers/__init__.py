"""What real routing daemons are told: the routers' addresses and costs, and their configurations."""
