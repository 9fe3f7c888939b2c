package postgres_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/postgres"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// Any number of copies of this program can run at once.
func ExampleOpen() {
	ctx := context.Background()
	store, err := postgres.Open(ctx, os.Getenv("DATABASE_URL"), postgres.WithSchema("events"))
	check(err)
	defer store.Close()
	hub := eventhub.New(eventhub.Config{Store: store})
	defer hub.Close(ctx)

	_, err = hub.Commit(ctx, "run-1", eventhub.TextDelta{Agent: "planner", Delta: "Hi"})
	check(err)
	for env, err := range hub.Follow(ctx, eventhub.Filter{Session: "run-1"}, eventhub.Cursor{}) {
		check(err)
		fmt.Println(env.Position, env.Name())
	}
}

func ExampleStore_PgxTx() {
	ctx := context.Background()
	pool, err := pgxpool.New(ctx, os.Getenv("DATABASE_URL"))
	check(err)
	defer pool.Close()
	store, err := postgres.OpenPool(ctx, pool)
	check(err)
	defer store.Close()
	hub := eventhub.New(eventhub.Config{Store: store})
	defer hub.Close(ctx)

	check(pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `INSERT INTO tasks (title) VALUES ('Tea')`); err != nil {
			return err
		}
		_, err := hub.PublishTx(ctx, store.PgxTx(tx), "", eventhub.Custom{Name: "task.created", Data: eventhub.ValueOf("Tea")})
		return err
	}))
}

func ExampleCopy() {
	ctx := context.Background()
	src, err := sqlite.Open(ctx, "events.db", sqlite.MustExist())
	check(err)
	defer src.Close()
	dst, err := postgres.Open(ctx, os.Getenv("DATABASE_URL"))
	check(err)
	defer dst.Close()

	check(postgres.Copy(ctx, dst, src, func(done, total int64) { fmt.Printf("%d of %d rows\n", done, total) }))
}
