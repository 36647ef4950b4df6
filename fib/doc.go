// Package fib keeps the Linux kernel's routes equal to a wanted state.
//
// The caller says what is wanted, never what to do. Installing, retrying,
// repairing and adopting are one path: something marks a slot or a row as
// possibly wrong, and the agent writes the difference.
//
// # Model
//
// A row is one prefix with its primary and backup route. A slot is the primary
// or the backup routes of one [Destination]. Each slot is bound to a group, the
// kernel's nexthop group for its next hops, and groups share members, one
// nexthop object for each [NextHop]. A change of paths rebinds slots or rewrites
// groups in place, whichever moves fewer routes, so it costs by destinations
// and groups. A few destinations with many routes have a private group each, and
// so can each [Pod].
//
// A weight belongs to a group and labels to a member. Routes of incoming labels
// are a table apart, with their next hops inline.
//
// # Invariants
//
//   - A row whose route does not use its slot's group is queued, or waits for a
//     retry and shows in [Agent.RouteError].
//   - A route only ever has its old or its new next hops, or, while it only loses
//     some, a set between the two. Routes that must not follow a group leave before
//     it is rewritten, and others join after.
//   - A backup is removed before its primary, and installed after it.
//   - Deletes name our protocol and creates are exclusive. A route is replaced
//     only if no event or dump has shown another program's in its place.
//   - A route that a dump does not list is only doubted: an exclusive create
//     settles the matter.
//   - Between adopting routes and [Agent.InStep], only [Agent.Drop] writes.
//
// # Goroutines
//
// One goroutine owns the state and all writes. Between any two batches it reads
// its inbox and the kernel's events, and then takes the most urgent work: groups,
// wrong routes, missing routes, retries, clearing up, and last a piece of the
// periodic dump. Drop and Audit run on their callers' goroutines, each with a
// socket of its own.
package fib
