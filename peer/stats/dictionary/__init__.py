"""From a site's own file to typed columns: the dictionary's draft, mappings and checks."""
