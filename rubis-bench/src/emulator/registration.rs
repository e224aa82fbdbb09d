//! Makes up the new users and items that visitors register.

use calb_appserver::seed::words;
use rand::RngExt;
use rand_pcg::Pcg32;

use super::fields::Fields;
use super::workload::Workload;

/// A new user or item is named with one of this many numbers above those of the generated ones.
const NEW_NUMBERS: u32 = 1_000_000;
const MAX_INITIAL_PRICE: i32 = 5000;
/// Bounds the random part of a reserve price and of a buy-now price.
const MAX_MARKUP: i32 = 1000;
const MAX_DESCRIPTION_LENGTH: usize = 1326;
const MAX_AUCTION_DAYS: i32 = 7;

/// The fields of RegisterUser.
pub(super) fn new_user(workload: &Workload, rng: &mut Pcg32) -> Fields {
    let number = workload.users as usize + rng.random_range(1..=NEW_NUMBERS as usize);
    let region = &workload.regions[number % workload.regions.len()];
    Fields::new()
        .plain("firstname", format_args!("Great{number}"))
        .plain("lastname", format_args!("User{number}"))
        .plain("nickname", format_args!("user{number}"))
        .text("email", &format!("user{number}@example.com"))
        .plain("password", format_args!("password{number}"))
        .text("region", region)
}

/// The fields of RegisterItem. A reserve or buy-now price of 0 means that the item has none.
pub(super) fn new_item(
    workload: &Workload,
    seller_id: usize,
    category_id: usize,
    rng: &mut Pcg32,
) -> Fields {
    let kinds = &workload.new_items;

    let initial_price = rng.random_range(1..=MAX_INITIAL_PRICE);
    let reserve_price = if rng.random_bool(kinds.with_reserve) {
        initial_price + rng.random_range(0..MAX_MARKUP)
    } else {
        0
    };
    let buy_now_price = if rng.random_bool(kinds.with_buy_now) {
        initial_price + reserve_price + rng.random_range(0..MAX_MARKUP)
    } else {
        0
    };

    let number = u64::from(workload.items) + rng.random_range(1..=u64::from(NEW_NUMBERS));
    let description = words::description(rng.random_range(1..=MAX_DESCRIPTION_LENGTH));
    let days = rng.random_range(1..=MAX_AUCTION_DAYS);
    let quantity = if rng.random_bool(kinds.single) {
        1
    } else {
        rng.random_range(1..=kinds.max_quantity)
    };

    Fields::new()
        .text("name", &format!("Emulated item no. {number}"))
        .text("description", &description)
        .price("initialPrice", initial_price.into())
        .price("reservePrice", reserve_price.into())
        .price("buyNow", buy_now_price.into())
        .plain("duration", days)
        .plain("quantity", quantity)
        .plain("userId", seller_id)
        .plain("categoryId", category_id)
}
