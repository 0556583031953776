"""What every Python in a script's sandbox finds on its PYTHONPATH.

That may be the system's Python with its own Mininet, so these files import nothing of routebed.
"""
