//! Keys of all types, also where different values are equal.

use std::time::Duration;

use calb_cache::{
    Cache, Collection, Count, Dependency, Entity, Key, NaturalKey, Query, RegionOptions,
};
use sqlx::types::Decimal;
use time::{Date, Month};

use super::scene::{Scene, assert_names, is_hit, quick, warnings};

#[derive(Entity, Debug)]
#[entity(table = "codes")]
struct Code {
    id: String,
    uses: i32,
}

async fn uses(cache: &Cache, spellings: &[&str]) -> Vec<Option<i32>> {
    let ids: Vec<_> = spellings.iter().map(|&id| id.to_owned()).collect();
    let batch = cache.session().get_many::<Code>(&ids).await.unwrap();
    let batch: Vec<_> = batch.iter().map(|code| Some(code.as_ref()?.uses)).collect();
    for (id, in_batch) in ids.into_iter().zip(&batch) {
        let alone = cache.session().get::<Code>(id).await.unwrap();
        assert_eq!(alone.map(|code| code.uses), *in_batch);
    }
    batch
}

#[tokio::test]
async fn a_text_id_matches_as_its_column_does_and_no_spelling_goes_stale() {
    let mut scene = Scene::new("").await;
    let caseless = "CREATE COLLATION caseless
        (provider = icu, locale = 'und-u-ks-level2', deterministic = false)";
    for (preparation, column_type, other_spelling) in [
        ("", "char(8)", "ab   "),
        ("CREATE EXTENSION citext", "citext", "AB"),
        (caseless, "text COLLATE caseless", "Ab"),
        ("CREATE DOMAIN padded AS char(4)", "padded", "ab  "),
    ] {
        let schema = format!(
            "{preparation}; CREATE TABLE codes (id {column_type} PRIMARY KEY, uses int);
            INSERT INTO codes VALUES ('ab', 1)"
        );
        scene.start_over(&schema).await;
        let cache = scene.cache(quick().entity::<Code>()).await;
        let expiring = RegionOptions::new().ttl_only(Duration::from_secs(3600));
        let expiring = quick()
            .entity::<Code>()
            .other_regions(expiring.version_column("xmin"));
        let expiring = scene.cache(expiring).await;
        let spellings = ["ab", other_spelling, "abcdefghij"];
        assert_eq!(warnings(&cache), ["inexact-key"], "{column_type}");
        assert_eq!(uses(&cache, &spellings).await, [Some(1), Some(1), None]);
        assert!(is_hit(&cache, async || uses(&cache, &spellings).await).await);

        scene.change(&cache, "UPDATE codes SET uses = 2").await;
        assert_eq!(uses(&cache, &spellings).await, [Some(2), Some(2), None]);
        assert_eq!(uses(&expiring, &spellings).await, [Some(2), Some(2), None]);

        let mut transaction = expiring.session().begin().await.unwrap();
        let code = transaction
            .lock::<Code>(other_spelling)
            .await
            .unwrap()
            .unwrap();
        assert!(transaction.update(&Code { uses: 3, ..code }).await.unwrap());
        transaction.commit().await.unwrap();
        assert_eq!(uses(&expiring, &spellings).await, [Some(3), Some(3), None]);
    }
}

#[derive(Entity, Debug)]
#[entity(table = "events")]
struct Event {
    id: i32,
}

const EVENTS: &str = "CREATE EXTENSION citext;
    CREATE TABLE events (id int PRIMARY KEY, email citext UNIQUE, price numeric, day date,
        ratio float8);
    INSERT INTO events VALUES (1, 'Ada@example.com', 5.00, '2026-02-01', 0.1)";

fn day(number: u8) -> Date {
    Date::from_calendar_date(2026, Month::February, number).unwrap()
}

#[tokio::test]
async fn a_citext_natural_key_ignores_case() {
    static BY_EMAIL: NaturalKey<Event, String> = NaturalKey::new("by_email", "email");
    let scene = Scene::new(EVENTS).await;
    let cache = scene
        .cache(quick().entity::<Event>().declare(&BY_EMAIL))
        .await;
    let find = async || {
        cache
            .session()
            .find(&BY_EMAIL, "ada@EXAMPLE.com")
            .await
            .unwrap()
    };
    assert!(is_hit(&cache, find).await);
    assert!(find().await.is_some());

    scene
        .change(&cache, "UPDATE events SET email = 'other'")
        .await;

    assert!(find().await.is_none());
}

#[tokio::test]
async fn a_dependency_holds_whatever_the_spelling_and_the_writers_settings() {
    const ON_PRICE: &[Dependency] = &[Dependency::on("events").key("price", 1)];
    const ON_DAY: &[Dependency] = &[Dependency::on("events").key("day", 1)];
    static WHOLE: Count<Event, (i32,)> =
        Count::new("whole", "WHERE price = $1").depends_on(ON_PRICE);
    static DECIMAL: Count<Event, (Decimal,)> =
        Count::new("decimal", "WHERE price = $1").depends_on(ON_PRICE);
    static DAY_AS_TEXT: Count<Event, (String,)> =
        Count::new("day_as_text", "WHERE day = $1::date").depends_on(ON_DAY);
    static DAY: Count<Event, (Date,)> = Count::new("day", "WHERE day = $1").depends_on(ON_DAY);
    static TENTH: Count<Event, ()> = Count::new("tenth", "WHERE ratio = 0.1")
        .depends_on(&[Dependency::on("events").columns(&["ratio"])]);
    let scene = Scene::new(EVENTS).await;
    let builder = quick()
        .declare(&WHOLE)
        .declare(&DECIMAL)
        .declare(&DAY_AS_TEXT);
    let cache = scene.cache(builder.declare(&DAY).declare(&TENTH)).await;
    let counts = async || {
        let session = cache.session();
        [
            session.count(&WHOLE, (5,)).await,
            session.count(&DECIMAL, (Decimal::new(50, 1),)).await,
            session.count(&DAY_AS_TEXT, ("2026-2-1".to_owned(),)).await,
            session.count(&DAY, (day(1),)).await,
            session.count(&TENTH, ()).await,
        ]
        .map(Result::unwrap)
    };
    let on_another_day = async || cache.session().count(&DAY, (day(9),)).await.unwrap();
    assert!(is_hit(&cache, counts).await);
    assert_eq!(counts().await, [1; 5]);
    on_another_day().await;

    let update = "SET DateStyle = German; SET extra_float_digits = -5;
        UPDATE events SET price = 6, day = day + 1, ratio = 0.10000000000001";
    scene.change(&cache, update).await;

    let statements = cache.stats().statements;
    assert_eq!(on_another_day().await, 0);
    assert_eq!(
        cache.stats().statements,
        statements,
        "a date is an exact key"
    );
    assert_eq!(counts().await, [0; 5]);
}

#[derive(sqlx::Type, Debug, Clone, Copy, PartialEq)]
#[sqlx(type_name = "room")]
enum Room {
    Hall,
    #[sqlx(rename = "Café")]
    Cafe,
}

#[derive(sqlx::Type, Debug, Clone, PartialEq)]
#[sqlx(transparent)]
struct Guest(String);

#[derive(Key, Debug, Clone, PartialEq)]
struct BookingId {
    room: Room,
    day: Date,
    #[entity(column = "who")]
    guest: Guest,
}

#[derive(Key, Clone)]
struct Slot {
    room: Room,
    day: Date,
}

#[derive(Entity, Debug, PartialEq)]
#[entity(table = "bookings")]
struct Booking {
    seats: i32,
    id: BookingId,
    note: Option<String>,
}

const BOOKINGS: &str = "CREATE TYPE room AS ENUM ('Hall', 'Café');
    CREATE TABLE bookings (
        room room, day date, who text, seats int, note text, PRIMARY KEY (room, day, who));
    INSERT INTO bookings VALUES
        ('Café', '2026-02-01', 'a,b', 1, 'x'), ('Café', '2026-02-01', 'a', 2, NULL),
        ('Hall', '2026-02-02', 'a', 3, NULL)";

fn booking_id(room: Room, number: u8, guest: &str) -> BookingId {
    (room, day(number), Guest(guest.to_owned())).into()
}

#[tokio::test]
async fn a_key_of_an_enum_a_date_and_a_newtype_is_invalidated_exactly() {
    static IN_SLOT: Collection<Booking, Slot> = Collection::new("in_slot", "room, day");
    static IN_ROOM: Collection<Booking, Room> = Collection::new("in_room", "room");
    static BY_SEATS: Query<Booking, ()> = Query::new("by_seats", "ORDER BY seats DESC LIMIT 1");
    let scene = Scene::new(BOOKINGS).await;
    let builder = quick()
        .entity::<Booking>()
        .declare(&IN_SLOT)
        .declare(&IN_ROOM);
    let cache = scene.cache(builder.declare(&BY_SEATS)).await;
    let ids = [
        booking_id(Room::Cafe, 1, "a,b"),
        booking_id(Room::Cafe, 1, "a"),
        booking_id(Room::Hall, 2, "a"),
        booking_id(Room::Hall, 1, "a"),
    ];
    let seats = async || {
        let bookings = cache.session().get_many::<Booking>(&ids).await.unwrap();
        Vec::from_iter(bookings.iter().map(|booking| Some(booking.as_ref()?.seats)))
    };
    let sizes_of_lists = async || {
        let session = cache.session();
        let in_slot = session.collection(&IN_SLOT, (Room::Cafe, day(1))).await;
        let in_room = session.collection(&IN_ROOM, Room::Cafe).await;
        [in_slot.unwrap().len(), in_room.unwrap().len()]
    };
    assert_eq!(warnings(&cache), [""; 0]);
    assert_eq!(seats().await, [Some(1), Some(2), Some(3), None]);
    assert_eq!(cache.stats().statements, 1);
    assert_eq!(sizes_of_lists().await, [2, 2]);
    assert_eq!(
        cache.session().query_ids(&BY_SEATS, ()).await.unwrap(),
        ids[2..3]
    );

    let delete = "SET client_encoding = LATIN1; SET DateStyle = SQL;
        DELETE FROM bookings WHERE seats = 1";
    scene.change(&cache, delete).await;

    let misses = cache.stats().regions[0].misses;
    assert_eq!(seats().await, [None, Some(2), Some(3), None]);
    assert_eq!(cache.stats().regions[0].misses, misses + 1);
    assert_eq!(sizes_of_lists().await, [1, 1]);
}

#[tokio::test]
async fn an_entity_with_a_key_of_several_columns_is_written_and_read_in_any_number() {
    static TOO_FEW: Collection<Booking, Slot> = Collection::new("too_few", "room");
    let scene = Scene::new(BOOKINGS).await;
    let cache = scene.cache(quick().entity::<Booking>()).await;
    let booking = |seats| Booking {
        seats,
        id: booking_id(Room::Hall, 3, "1500"),
        note: Some("new".to_owned()),
    };

    let mut transaction = cache.session().begin().await.unwrap();
    transaction.insert(&booking(1)).await.unwrap();
    assert_eq!(transaction.save(&booking(2)).await.unwrap(), booking(2));
    assert!(
        transaction
            .delete::<Booking>(booking_id(Room::Cafe, 1, "a"))
            .await
            .unwrap()
    );
    transaction.commit().await.unwrap();

    let id_of = |number: i32| booking_id(Room::Hall, 3, &number.to_string());
    let ids: Vec<_> = (0..2000).map(id_of).collect();
    let found = cache.session().get_many::<Booking>(&ids).await.unwrap();
    assert_eq!(found.iter().flatten().count(), 1);
    assert_eq!(found[1500].as_deref(), Some(&booking(2)));
    assert_eq!(scene.psql("SELECT count(*) FROM bookings"), "3");

    let refusal = quick().entity::<Booking>().declare(&TOO_FEW).trigger_sql();
    assert_names(refusal.unwrap_err(), &["too_few", "its key has 2"]);
}

#[tokio::test]
async fn a_text_is_never_taken_for_the_number_with_the_same_bytes() {
    static BY_LABEL: NaturalKey<Event, String> = NaturalKey::new("by_label", "label");
    let number = i32::from_be_bytes(*b"1234");
    let scene = Scene::new(&format!(
        "CREATE TABLE codes AS SELECT {number} AS id, 0 AS uses;
        CREATE TABLE events AS SELECT 1 AS id, '{number}' AS label"
    ))
    .await;
    let cache = scene
        .cache(quick().entity::<Event>().declare(&BY_LABEL))
        .await;

    let retype = "ALTER TABLE events ALTER label TYPE int USING label::int";
    scene.change(&cache, retype).await;

    assert_names(
        cache.session().find(&BY_LABEL, "1234").await.unwrap_err(),
        &["integer"],
    );
    let mut transaction = cache.session().begin().await.unwrap();
    assert_names(
        transaction.delete::<Code>("1234").await.unwrap_err(),
        &["integer"],
    );
}
