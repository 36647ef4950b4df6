// Package web serves the read-only page that draws the fabric and answers
// questions about it. Tiers, paths and previews come from package explain, as
// the commands' do. The page is the files in static/, served as they are.
//
// # Invariants
//
// No request reads the source to get the drawing: one goroutine, [Page.Run],
// reads nodes and links after they changed, and all viewers share the result.
// It rests in proportion to the time that a reading took. Prefixes are read
// only while somebody watches, and are never kept.
//
// Questions run one at a time, on their request's goroutine, and end with it.
//
// Names come from other routers. They reach the browser only as JSON strings,
// and the page puts them only into text nodes and onto a canvas.
package web
