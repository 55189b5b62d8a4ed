"""What the blend weighs: one file for each signal, behind the interface in `signal.py`."""
