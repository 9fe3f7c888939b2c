package main

func Example() {
	main()
	// Output:
	// Observer: calls forecast("Oslo")
	// Observer: Yes, take one.
	// Listener: workflow:started, text:delta, text:delta, workflow:completed
	// Failures: 8, all in "clumsy" (panic: oops)
	// Replayed from SQLite:
	//   1 workflow:started
	//   2 agent:started
	//   3 tool:called
	//   4 tool:result
	//   5 text:delta
	//   6 text:delta
	//   7 agent:completed
	//   8 workflow:completed
}
