"""Routing and signalling as pure logic, and the OpenFlow adapter."""
