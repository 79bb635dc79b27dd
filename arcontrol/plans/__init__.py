"""Plans, bench profiles and cell lists."""
