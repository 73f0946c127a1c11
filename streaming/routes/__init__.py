"""Routes over several links, and the road measures of links and routes. All are made from the links' estimates."""
