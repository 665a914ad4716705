//! The status page. It is one document, as its Content-Security-Policy lets it load nothing.

/// The scripts share one scope, and each uses only those before it until `main.js` runs.
pub const HTML: &str = concat!(
    include_str!("page/head.html"),
    "<style>\n",
    include_str!("page/page.css"),
    "</style>\n",
    include_str!("page/page.html"),
    "<script>\n\"use strict\";\n",
    include_str!("page/dom.js"),
    include_str!("page/format.js"),
    include_str!("page/table.js"),
    include_str!("page/api.js"),
    include_str!("page/history.js"),
    include_str!("page/results.js"),
    include_str!("page/trouble.js"),
    include_str!("page/overview.js"),
    include_str!("page/peers.js"),
    include_str!("page/pools.js"),
    include_str!("page/partners.js"),
    include_str!("page/main.js"),
    "</script>\n",
);
