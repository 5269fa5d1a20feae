"""The files that digital carts export."""
