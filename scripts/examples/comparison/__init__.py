"""The parts of compare_pid.py."""
