from monitor.config.sources import SeedLinkSettings


def test_a_certificate_to_trust_means_tls_unless_that_is_turned_off():
    own, off = (SeedLinkSettings(address="host", ca_file="ca.pem", tls=t) for t in (None, False))
    assert [(s.uses_tls, s.host_and_port[1]) for s in (own, off)] == [(True, 18500), (False, 18000)]
