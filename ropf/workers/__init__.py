"""Worker processes that can be killed, and objects that stay resident in them."""
