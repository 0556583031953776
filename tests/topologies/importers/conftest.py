import pytest


@pytest.fixture
def links(load):
    """The links of a text, each as its ends' names in order, with the properties that are asked for."""

    def links(content, *properties, name="net"):
        network = load(content, name)
        return sorted(
            (
                *sorted(network.nodes[end].name for end in (link.a, link.b)),
                *(link.cost if each == "cost" else getattr(link.forward, each) for each in properties),
            )
            for link in network.links
        )

    return links
