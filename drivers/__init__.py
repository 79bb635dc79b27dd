"""The Board interface, the ArC ONE driver, ports and limits."""
