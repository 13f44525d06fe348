"""The networks and their inputs. `config` and `features` need no torch."""
