"""The emulator: real packets through Open vSwitch, inside a sandbox that dies with the run."""
