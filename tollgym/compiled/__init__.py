"""How tollgym compiles its loops. Nothing here knows about traffic."""
