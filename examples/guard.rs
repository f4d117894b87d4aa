//! Serves one route to anyone, and one to a university's students. `docs/rust.md` has the rest.
//!
//! ```text
//! cargo run --example guard -- CONFIG
//! ```

use anyhow::{Context, Result};
use axum::Router;
use axum::http::StatusCode;
use axum::routing::get;
use obol::{Guard, Visitor};

#[tokio::main]
async fn main() -> Result<()> {
    let config = std::env::args().nth(1).context("usage: guard CONFIG")?;
    let routes =
        Router::new().route("/", get("Open to all.\n")).route("/reading-room", get(reading_room));

    let guard = Guard::start(config, routes).await?;
    eprintln!("listening on {}", guard.address());
    tokio::signal::ctrl_c().await?;
    guard.stop().await;
    Ok(())
}

async fn reading_room(visitor: Visitor) -> Result<String, (StatusCode, &'static str)> {
    let student = visitor
        .membership("student", "uni.localhost")
        .ok_or((StatusCode::FORBIDDEN, "Students only.\n"))?;
    let faculty = student.claim("faculty").unwrap_or("any faculty");
    Ok(format!("Welcome, {} of {faculty}.\n", visitor.name()))
}
