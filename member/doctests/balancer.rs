// A stand-in for a balancer's admin listener, which lets the examples in rustdoc check what a
// member reports. They take it in with `include!`, which allows no `//!` comment.

use std::time::Duration;

use axum::extract::State;
use axum::routing::post;
use axum::{Json, Router};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::timeout;

/// An example whose report never comes fails after this long, and does not hang.
const REPORT_TIMEOUT: Duration = Duration::from_secs(30);

pub struct Balancer {
    admin_url: String,
    reports: UnboundedReceiver<Value>,
}

impl Balancer {
    /// Listens on a free loopback port, and accepts every report.
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let admin_url = format!("http://{}", listener.local_addr().unwrap());

        let (sender, reports) = unbounded_channel();
        let routes = Router::new()
            .route(calb_wire::REPORT_PATH, post(acknowledge))
            .with_state(sender);
        tokio::spawn(axum::serve(listener, routes).into_future());
        Self { admin_url, reports }
    }

    pub fn admin_url(&self) -> &str {
        &self.admin_url
    }

    /// Returns the next report in this phase, and discards those before it.
    pub async fn wait_for(&mut self, phase: &str) -> Value {
        let next_in_phase = async {
            loop {
                let report = self.reports.recv().await.unwrap();
                if report["phase"] == phase {
                    return report;
                }
            }
        };
        timeout(REPORT_TIMEOUT, next_in_phase).await.expect(phase)
    }
}

async fn acknowledge(
    State(reports): State<UnboundedSender<Value>>,
    Json(report): Json<Value>,
) -> Json<Value> {
    // The example may have ended already.
    _ = reports.send(report);
    Json(json!({ "in_flight": 0 }))
}
