package main

import (
	"strconv"

	"github.com/eventhub-go/eventhub"
)

// Task is something to do.
type Task struct {
	ID    int64  `json:"id"`
	Title string `json:"title"`
	Done  bool   `json:"done"`
}

// Attachment describes a file on a task.
type Attachment struct {
	ID     int64  `json:"id"`
	TaskID int64  `json:"taskId"`
	Name   string `json:"name"`
	Size   int64  `json:"size"`
}

// User is whoever has signed in. A guest has no name.
type User struct {
	Name string `json:"name"`
}

// Each event carries the whole record, so a page needs no further request to show
// it. Deleting a task deletes its attachments too, with no events for them.
var (
	taskCreated = eventhub.Define[Task]("task.created")
	taskUpdated = eventhub.Define[Task]("task.updated")
	taskDeleted = eventhub.Define[Task]("task.deleted")

	attachmentCreated = eventhub.Define[Attachment]("attachment.created")
	attachmentUpdated = eventhub.Define[Attachment]("attachment.updated")
	attachmentDeleted = eventhub.Define[Attachment]("attachment.deleted")

	authLogin  = eventhub.Define[User]("auth.login")
	authLogout = eventhub.Define[User]("auth.logout")
)

// record is what an event carries: a Task, an Attachment or a User.
type record interface {
	// session returns the session that the record's events are published to.
	session() string
}

// Each task has a session of its own, so /api/v1/sessions/task:7/events is the history of task 7.
func (t Task) session() string { return "task:" + strconv.FormatInt(t.ID, 10) }

// The events of an attachment are part of the history of its task.
func (a Attachment) session() string { return Task{ID: a.TaskID}.session() }

// Signing in and out belongs to no session.
func (User) session() string { return "" }
