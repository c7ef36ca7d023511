"""The promises, tried from outside: real brokers, the real service, and things that go wrong."""
