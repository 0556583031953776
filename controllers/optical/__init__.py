"""IP links that are bundles of lightpaths, and the policies that light them."""
