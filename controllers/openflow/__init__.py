"""The OpenFlow adapter: runs an algorithm against real switches, on os-ken."""
