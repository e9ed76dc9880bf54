"""The streaming graph: source -> AssembleRounds -> CountHapaxes -> ChooseSeeds -> sink."""
