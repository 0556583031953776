def list_all() -> None:
    """List the built-in experiments, topologies and algorithms."""
    from routebed.cli.terminal import print_table, say
    from routebed.controllers import registry
    from routebed.experiments.spec.catalogue import built_in
    from routebed.experiments.spec.experiment import Experiment
    from routebed.experiments.spec.lightpaths import METHODS
    from routebed.topologies.generators import GENERATORS, usage
    from routebed.topologies.load import built_in as networks

    print_table("", ["Experiment", ""], [[number, Experiment(number).outputs.title] for number in built_in()])
    say(f"Topologies: {', '.join(networks())}")
    say(f"Generators: {'  '.join(map(usage, GENERATORS))}")
    say(f"Algorithms: {', '.join(registry.names())}")
    say(f"Signalling: {', '.join(METHODS)}")
