"""The reference results in results/reference/, and the pages that are made from them."""
