from experiments.accuracy.peers.scores import main

main()
