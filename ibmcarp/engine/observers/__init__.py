"""Steps that count or record the fish, and change no fate."""
