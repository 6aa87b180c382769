from peers.scores import main

main()
