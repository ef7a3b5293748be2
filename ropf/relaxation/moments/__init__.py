"""Second-order moments around single buses, which strengthen the relaxation. `docs/method/moments.md` derives them."""
