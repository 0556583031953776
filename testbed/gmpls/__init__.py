"""GMPLS as a control: the signalling nodes, their OXCs and the requests for lightpaths, on any engine."""
