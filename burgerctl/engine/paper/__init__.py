"""The paper's two networks, as section 4 writes them."""
