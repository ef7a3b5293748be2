"""Second-order moments around single buses, which strengthen the relaxation. `docs/moments.md` derives them."""
