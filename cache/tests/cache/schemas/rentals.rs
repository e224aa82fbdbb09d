//! A whole schema with many kinds of table and column. `rentals.sql` describes it.

use calb_cache::{Cache, Entity, Key};
use sqlx::postgres::types::PgRange;
use sqlx::types::Decimal;
use time::{Date, OffsetDateTime};

use super::scene::{Scene, is_hit, quick, settle, verdicts, warnings};

#[derive(sqlx::Type, Debug, PartialEq)]
#[sqlx(type_name = "rating")]
enum Rating {
    G,
    #[sqlx(rename = "PG-13")]
    Pg13,
}

/// Declares an entity whose first field is its id.
macro_rules! entity {
    ($name:ident, $table:literal, $id:ident: $id_type:ty $(, $field:ident: $field_type:ty)*) => {
        #[derive(Entity)]
        #[entity(table = $table)]
        struct $name {
            #[entity(id)]
            $id: $id_type,
            $($field: $field_type,)*
        }
    };
}

entity!(Country, "country", country_id: i32, name: String);
entity!(City, "city", city_id: i32, country_id: i32);
entity!(Address, "address", address_id: i32, second_line: Option<String>);
entity!(Store, "store", store_id: i32, address_id: i32);
entity!(Staff, "staff", staff_id: i32, active: bool, picture: Option<Vec<u8>>);
entity!(Customer, "customer", customer_id: i32, since: Date, settings: serde_json::Value);
entity!(Language, "language", language_id: i32, name: String);
entity!(Category, "category", category_id: i32, name: String);
entity!(Actor, "actor", actor_id: i32, changed: OffsetDateTime);
entity!(
    Film, "film", film_id: i32, released: Option<i32>, rate: Decimal, past_rates: Vec<Decimal>,
    rating: Option<Rating>, features: Option<Vec<String>>
);
entity!(FilmActor, "film_actor", id: FilmActorId);
entity!(FilmCategory, "film_category", id: FilmCategoryId);
entity!(Inventory, "inventory", inventory_id: i32, film_id: i32);
entity!(Rental, "rental", rental_id: i32, period: PgRange<OffsetDateTime>);
entity!(Payment, "payment", id: PaymentId, amount: Decimal);

#[derive(Key, Clone)]
struct FilmActorId {
    actor_id: i32,
    film_id: i32,
}

#[derive(Key, Clone)]
struct FilmCategoryId {
    film_id: i32,
    category_id: i32,
}

#[derive(Key, Clone)]
struct PaymentId {
    paid_at: OffsetDateTime,
    payment_id: i32,
}

/// Checks that the row is cached, and that writing it back as it is drops its entry.
async fn assert_hits_until_written<E: Entity>(cache: &Cache, id: impl Into<E::Id>) {
    let id = id.into();
    let read = async || cache.session().get::<E>(id.clone()).await.unwrap().unwrap();
    assert!(is_hit(cache, read).await, "{}", E::REGION);

    let mut transaction = cache.session().begin().await.unwrap();
    assert!(transaction.update(&*read().await).await.unwrap());
    transaction.commit().await.unwrap();
    settle(cache).await;

    let statements = cache.stats().statements;
    read().await;
    assert_eq!(cache.stats().statements, statements + 1, "{}", E::REGION);
}

#[tokio::test]
async fn every_table_is_declared_cached_and_written() {
    let scene = Scene::new(include_str!("rentals.sql")).await;
    let builder = quick()
        .entity::<Country>()
        .entity::<City>()
        .entity::<Address>()
        .entity::<Store>()
        .entity::<Staff>()
        .entity::<Customer>()
        .entity::<Language>()
        .entity::<Category>()
        .entity::<Actor>()
        .entity::<Film>()
        .entity::<FilmActor>()
        .entity::<FilmCategory>()
        .entity::<Inventory>()
        .entity::<Rental>()
        .entity::<Payment>();
    let cache = scene.cache(builder).await;

    assert_eq!(verdicts(&cache), ["cached"; 15]);
    assert_eq!(warnings(&cache), [""; 0]);
    assert_hits_until_written::<Country>(&cache, 1).await;
    assert_hits_until_written::<City>(&cache, 1).await;
    assert_hits_until_written::<Address>(&cache, 1).await;
    assert_hits_until_written::<Store>(&cache, 1).await;
    assert_hits_until_written::<Staff>(&cache, 1).await;
    assert_hits_until_written::<Customer>(&cache, 1).await;
    assert_hits_until_written::<Language>(&cache, 1).await;
    assert_hits_until_written::<Category>(&cache, 1).await;
    assert_hits_until_written::<Actor>(&cache, 1).await;
    assert_hits_until_written::<Film>(&cache, 1).await;
    assert_hits_until_written::<FilmActor>(&cache, (1, 1)).await;
    assert_hits_until_written::<FilmCategory>(&cache, (1, 1)).await;
    assert_hits_until_written::<Inventory>(&cache, 1).await;
    assert_hits_until_written::<Rental>(&cache, 1).await;
    assert_hits_until_written::<Payment>(&cache, (OffsetDateTime::UNIX_EPOCH, 1)).await;

    let film = cache.session().get::<Film>(1).await.unwrap().unwrap();
    assert_eq!(film.rating, Some(Rating::Pg13));
    assert_eq!(
        film.past_rates,
        [Decimal::new(199, 2), Decimal::new(299, 2)]
    );
}
