//! A pool that sets each request's session up, as an application with tenants would.

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{AssertSqlSafe, PgConnection, PgPool};

tokio::task_local! {
    static SET_UP: String;
}

#[derive(Clone, Copy)]
pub(super) enum Hooks {
    /// Each use of a connection first undoes what the last has set.
    Reset,
    /// Nothing is undone, and nothing happens outside a request.
    OnlySet,
}

/// Does `work` as a request whose connections each begin with the SQL `set_up`.
pub(super) async fn request<T>(set_up: &str, work: impl Future<Output = T>) -> T {
    SET_UP.scope(set_up.to_owned(), work).await
}

pub(super) async fn pool_for_requests(login: &PgConnectOptions, hooks: Hooks) -> PgPool {
    let options = PgPoolOptions::new()
        .after_connect(move |connection, _| Box::pin(set_up(connection, hooks)))
        .before_acquire(move |connection, _| {
            Box::pin(async move { set_up(connection, hooks).await.map(|()| true) })
        });
    options.connect_with(login.clone()).await.unwrap()
}

async fn set_up(connection: &mut PgConnection, hooks: Hooks) -> Result<(), sqlx::Error> {
    let reset = match hooks {
        Hooks::Reset => "RESET ROLE; RESET ALL;",
        Hooks::OnlySet => "",
    };
    let own = SET_UP.try_with(String::clone).unwrap_or_default();
    let script = sqlx::raw_sql(AssertSqlSafe(format!("{reset} {own}")));
    script.execute(connection).await.map(drop)
}
