//! The commands that set a site up and show its plan: `up`, `seed` and `plan`.

use calb_testkit::{PgBouncer, eventually, get};
use rustix::process::{Pid, Signal, test_kill_process};
use sqlx::{Connection, PgConnection};

use crate::support::{
    Calb, Rubis, assert_contains, calb, fails, member_states, pid_from, succeeds,
};

fn is_alive(pid: Pid) -> bool {
    // In a container, nobody may reap an orphan that has ended. It then still takes signals.
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", pid.as_raw_nonzero()));
    let is_zombie = stat.is_ok_and(|stat| stat.contains(") Z "));
    test_kill_process(pid).is_ok() && !is_zombie
}

async fn database_answers(url: &str) -> bool {
    PgConnection::connect(url).await.is_ok()
}

#[tokio::test]
async fn up_serves_until_it_is_stopped_and_leaves_nothing_even_if_killed() {
    let line = "up --scale tiny --servers 2 --policy calb \
        --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0";

    // After SIGKILL, `calb up` cannot clean up, so its children must end by themselves.
    for (signal, ends_with_success) in [(Signal::INT, true), (Signal::KILL, false)] {
        let mut stack = Calb::start(line).await;
        assert_is_serving(&stack).await;

        let ready = stack.ready.clone();
        let database_url = ready["database_url"].as_str().unwrap();
        let children = [
            pid_from(&ready["members"][0]["pid"]),
            pid_from(&ready["members"][1]["pid"]),
            pid_from(&ready["balancer_pid"]),
        ];
        assert!(children.into_iter().all(is_alive));
        assert!(database_answers(database_url).await);

        stack.signal(signal);

        assert_eq!(stack.ended().await.success(), ends_with_success);
        let have_ended = async || !children.into_iter().any(is_alive);
        eventually("the balancer and the members are gone", have_ended).await;
        let has_stopped = async || !database_answers(database_url).await;
        eventually("the database is gone", has_stopped).await;
    }
}

/// Nothing here waits, because all must work as soon as `calb up` has said that it is ready.
async fn assert_is_serving(stack: &Calb) {
    assert_eq!(member_states(stack).await, ["up"; 2]);
    assert_contains(&get(&stack.url).await.text, "Welcome");
    assert!(stack.ready["token"].is_string());

    let plan = succeeds(&mut calb(&format!("plan --balancer {}", stack.admin_url)));
    assert_contains(&plan, "members     app-");
    // It is easy to give the site's URL in place of the admin one.
    let complaint = fails(&mut calb(&format!("plan --balancer {}", stack.url)));
    assert_contains(&complaint, "not a calb admin listener");
}

#[test]
fn seeding_refuses_to_overwrite_unless_told() {
    let rubis = Rubis::tiny();
    let database = &rubis.database;
    let seed = |flags: &str| {
        let url = database.url();
        calb(&format!("seed --scale tiny --database-url {url} {flags}"))
    };
    // Besides the rows, seeding again must leave the same indexes and enabled triggers.
    let state = "SELECT count(*), sum(initial_price),
            (SELECT count(*) FROM pg_index),
            (SELECT count(*) FROM pg_trigger WHERE tgenabled <> 'D')
        FROM items";
    let as_seeded = database.psql(state);
    rubis.auction(1);
    let as_changed = database.psql(state);
    assert_ne!(as_changed, as_seeded);

    assert_contains(&fails(&mut seed("")), "pass --overwrite");
    succeeds(&mut seed("--if-empty"));
    assert_eq!(database.psql(state), as_changed);

    succeeds(&mut seed("--overwrite"));
    assert_eq!(database.psql(state), as_seeded);
}

#[tokio::test]
async fn nothing_is_written_through_a_pooler_that_drops_the_choice_of_schema() {
    let rubis = Rubis::tiny();
    let Some(bouncer) = PgBouncer::start(&rubis.database, 4).await else {
        return;
    };
    rubis.auction(1);
    let state = "SELECT count(*), (SELECT count(*) FROM pg_namespace) FROM items";
    let before = rubis.database.psql(state);
    let directory = tempfile::tempdir().unwrap();
    let url = bouncer.url();
    let with_schema = format!("{url}?options=-csearch_path%3Dmine");

    for line in [
        format!("up --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 --database-url {url}"),
        format!("compare --scale tiny --database-url {url}"),
        format!("seed --overwrite --database-url {with_schema}"),
        format!("appserver --listen 127.0.0.1:0 --database-url {with_schema}"),
        format!("plan --database-url {with_schema}"),
    ] {
        let complaint = fails(calb(&line).current_dir(&directory));
        assert_contains(&complaint, "a pooler that ignores `options`");
    }

    // A search path that came after the # would be no part of the URL.
    let line = format!("compare --database-url {}#", rubis.database.url());
    let complaint = fails(calb(&line).current_dir(&directory));
    assert_contains(&complaint, "%23");

    assert_eq!(rubis.database.psql(state), before);
}

#[test]
fn the_plan_puts_listings_together() {
    let plan = succeeds(&mut calb("plan --scale tiny"));

    assert_contains(&plan, "Group 3:");
    assert_contains(&plan, "Groups 1 and 2 overlap in");
    // A group's types are on one line.
    let has_both_listings =
        |line: &str| line.contains("SearchItemsInCategory") && line.contains("SearchItemsInRegion");
    assert!(plan.lines().any(has_both_listings), "{plan}");
}
