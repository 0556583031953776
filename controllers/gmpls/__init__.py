"""The GMPLS protocols as pure logic: codecs, and machines that take `now` and name their next deadline."""
