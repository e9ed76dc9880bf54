// Runs Google's test server for Pub/Sub, at the address that is given.
package main

import (
	"os"
	"time"

	"cloud.google.com/go/pubsub/v2/pstest"
)

func main() {
	pstest.SetMinAckDeadline(time.Second) // the service's 10 s would make each test of redelivery that long
	pstest.NewServerWithAddress(os.Args[1])
	select {}
}
