// Serves Google's in-memory Pub/Sub on loopback, and prints its address.
// It stops when its standard input closes, so it never outlives what started it.
package main

import (
	"flag"
	"fmt"
	"io"
	"os"

	"cloud.google.com/go/pubsub/v2/pstest"
)

func main() {
	port := flag.Int("port", 0, "the port to listen on; 0 for any")
	flag.Parse()
	server := pstest.NewServerWithAddress(fmt.Sprintf("127.0.0.1:%d", *port))
	fmt.Println(server.Addr)
	io.Copy(io.Discard, os.Stdin)
}
