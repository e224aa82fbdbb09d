//! One emulated user: what it asks for next, given the last page. No sockets and no clock.

use std::fmt::{Display, Write};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use calb_appserver::seed::{RATINGS, words};
use calb_appserver::states::State;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::markers;
use super::walk::{Outcome, Walk};
use super::workload::Workload;

const MAX_DESCRIPTION: usize = 1326;
const MAX_COMMENT: usize = 99;

pub(crate) struct Ask {
    pub(crate) state: State,
    /// Form-encoded.
    pub(crate) fields: String,
    pub(crate) wait: Duration,
    pub(crate) begins_session: bool,
    /// Of the flash crowd. Its page is not to be shown to the visitor.
    pub(crate) is_aside: bool,
}

#[derive(Default)]
struct Fields(String);

impl Fields {
    fn number(mut self, name: &str, number: impl Display) -> Self {
        _ = write!(
            self.0,
            "{}{name}={number}",
            if self.0.is_empty() { "" } else { "&" }
        );
        self
    }

    fn text(self, name: &str, text: &str) -> Self {
        let mut fields = self.number(name, "");
        fields
            .0
            .extend(form_urlencoded::byte_serialize(text.as_bytes()));
        fields
    }

    /// As Java prints a float.
    fn price(self, name: &str, price: f64) -> Self {
        self.number(name, format_args!("{:?}", (price * 100.0).round() / 100.0))
    }
}

pub(crate) struct Visitor {
    workload: Arc<Workload>,
    rng: Pcg32,
    walk: Walk,
    /// None before the first request.
    outcome: Option<Outcome>,
    page: Bytes,
    /// A position, from 0.
    user: usize,
    last_item: Option<i64>,
    last_user: Option<i64>,
    /// The positions of the last search's category and region.
    search: (usize, usize),
}

impl Visitor {
    pub(crate) fn new(workload: Arc<Workload>, number: u64) -> Self {
        let rng = Pcg32::seed_from_u64(workload.seed.rotate_left(40) ^ number);
        let walk = Walk::new(workload.max_session_requests);
        Self {
            workload,
            rng,
            walk,
            outcome: None,
            page: Bytes::new(),
            user: 0,
            last_item: None,
            last_user: None,
            search: (0, 0),
        }
    }

    /// Takes the answer to the last `Ask`. None stands for a request that failed.
    pub(crate) fn see(&mut self, page: Option<Bytes>) {
        self.outcome = Some(match &page {
            None => Outcome::Failed,
            Some(page) if markers::SORRY.is_in(page) => Outcome::Empty,
            Some(_) => Outcome::Fine,
        });
        self.page = page.unwrap_or_default();
    }

    pub(crate) fn next(&mut self) -> Ask {
        let workload = self.workload.clone();
        if let Some(item) = workload
            .flash_item
            .filter(|_| self.rng.random_bool(workload.flash_crowd))
        {
            let wait = workload.think(crate::mix::Step::To(State::ViewItem), &mut self.rng);
            let fields = Fields::default().number("itemId", item).0;
            return Ask {
                state: State::ViewItem,
                fields,
                wait,
                begins_session: false,
                is_aside: true,
            };
        }
        let next = self
            .outcome
            .map(|outcome| self.walk.advance(&workload.mix, outcome, &mut self.rng));
        let wait = next
            .and_then(|next| next.drawn)
            .map_or(Duration::ZERO, |step| workload.think(step, &mut self.rng));
        let (mut state, begins_session) = next.map_or((State::Home, true), |next| {
            (next.state, next.begins_session)
        });
        if begins_session {
            self.user = workload.choose(workload.users as usize, &mut self.rng);
        }
        loop {
            match self.fields(state) {
                Some(Fields(fields)) => {
                    return Ask {
                        state,
                        fields,
                        wait,
                        begins_session,
                        is_aside: false,
                    };
                }
                None => state = self.walk.step_back(),
            }
        }
    }

    /// The original sends a position as if it were an id, though rows count from 1.
    fn id(&self, position: usize) -> usize {
        position + usize::from(!self.workload.is_classic)
    }

    fn choose(&mut self, count: usize) -> usize {
        self.workload.choose(count, &mut self.rng)
    }

    fn item(&mut self) -> Option<i64> {
        let items: Vec<i64> = markers::ITEM.numbers(&self.page).collect();
        let position = self.choose(items.len());
        self.last_item = items.get(position).copied().or(self.last_item);
        self.last_item
    }

    /// None if the state needs an id that no page has given yet.
    fn fields(&mut self, state: State) -> Option<Fields> {
        let (workload, page, fields) =
            (self.workload.clone(), self.page.clone(), Fields::default());
        let (user, number) = (self.id(self.user), self.user + 1);
        let log_in = |fields: Fields| {
            fields
                .number("nickname", format_args!("user{number}"))
                .number("password", format_args!("password{number}"))
        };
        let recipient = |marker: &markers::Marker| marker.first(&page).unwrap_or(-1i64);
        Some(match state {
            State::BrowseCategoriesInRegion => fields.text(
                "region",
                &workload.regions[self.choose(workload.regions.len())],
            ),
            State::SearchItemsInCategory | State::SearchItemsInRegion => self.search(state),
            State::ViewUserInfo => {
                self.last_user = markers::USER.first(&page).or(self.last_user);
                fields.number("userId", self.last_user?)
            }
            State::ViewItem | State::ViewBidHistory | State::BuyNowAuth | State::PutBidAuth => {
                fields.number("itemId", self.item()?)
            }
            State::BuyNow | State::PutBid => log_in(fields.number("itemId", self.item()?)),
            State::PutCommentAuth => fields
                .number("itemId", self.item()?)
                .number("to", recipient(&markers::RECIPIENT)),
            State::PutComment => log_in(
                fields
                    .number("itemId", self.item()?)
                    .number("to", recipient(&markers::RECIPIENT)),
            ),
            State::SelectCategoryToSellItem | State::AboutMe => log_in(fields),
            State::SellItemForm => fields
                .number("user", user)
                .number("category", self.category()),
            State::StoreBuyNow | State::StoreBid => self.order(state)?,
            State::StoreComment => fields
                .number("itemId", self.item()?)
                .number("to", recipient(&markers::RECIPIENT_FIELD))
                .number("from", user)
                .number("rating", RATINGS[self.rng.random_range(0..RATINGS.len())].0)
                .text(
                    "comment",
                    &words::comment(self.rng.random_range(1..=MAX_COMMENT)),
                ),
            State::RegisterUser => self.new_user(),
            State::RegisterItem => self.new_item(),
            _ => fields,
        })
    }

    fn category(&mut self) -> usize {
        let position = self.choose(self.workload.categories.len());
        self.id(position)
    }

    /// The original draws a new category and region even when it turns a page, and so often lands
    /// beyond the end. By default a visitor stays in its list, as a person would.
    fn search(&mut self, state: State) -> Fields {
        let pages: Vec<u32> = markers::PAGE.numbers(&self.page).take(2).collect();
        let page = pages
            .get(self.rng.random_range(0..pages.len().max(1)))
            .copied();
        if page.is_none() || self.workload.is_classic {
            self.search = (
                self.choose(self.workload.categories.len()),
                self.choose(self.workload.regions.len()),
            );
        }
        let (category, region) = self.search;
        let fields = Fields::default();
        (if state == State::SearchItemsInRegion {
            fields.number("region", self.id(region))
        } else {
            fields
        })
        .number("category", self.id(category))
        .text("categoryName", &self.workload.categories[category])
        .number("page", page.unwrap_or(0))
        .number("nbOfItems", self.workload.page_size)
    }

    fn order(&mut self, state: State) -> Option<Fields> {
        let fields = Fields::default()
            .number("itemId", self.item()?)
            .number("userId", self.id(self.user));
        let most = markers::MAX_QUANTITY
            .first(&self.page)
            .unwrap_or(1i32)
            .max(1);
        let quantity = self.rng.random_range(1..=most);
        if state == State::StoreBuyNow {
            return Some(fields.number("qty", quantity).number("maxQty", most));
        }
        let (minimum, step) = (
            markers::MIN_BID.first(&self.page).unwrap_or(-1.0),
            f64::from(self.rng.random_range(1..=10)),
        );
        let fields = fields.price("minBid", minimum).number("maxQty", most);
        Some(
            fields
                .price("bid", minimum + step)
                .price("maxBid", minimum + 2.0 * step)
                .number("qty", quantity),
        )
    }

    fn new_user(&mut self) -> Fields {
        let number = self.workload.users as usize + self.rng.random_range(1..=1_000_000);
        Fields::default()
            .number("firstname", format_args!("Great{number}"))
            .number("lastname", format_args!("User{number}"))
            .number("nickname", format_args!("user{number}"))
            .text("email", &format!("user{number}@example.com"))
            .number("password", format_args!("password{number}"))
            .text(
                "region",
                &self.workload.regions[number % self.workload.regions.len()],
            )
    }

    fn new_item(&mut self) -> Fields {
        let (user, category) = (self.id(self.user), self.category());
        let (kinds, rng) = (&self.workload.new_items, &mut self.rng);
        let price = rng.random_range(1..=5000);
        let reserve = if rng.random_bool(kinds.with_reserve) {
            price + rng.random_range(0..1000)
        } else {
            0
        };
        let buy_now = if rng.random_bool(kinds.with_buy_now) {
            price + reserve + rng.random_range(0..1000)
        } else {
            0
        };
        Fields::default()
            .text(
                "name",
                &format!(
                    "Emulated item no. {}",
                    u64::from(self.workload.items) + rng.random_range(1..=1_000_000)
                ),
            )
            .text(
                "description",
                &words::description(rng.random_range(1..=MAX_DESCRIPTION)),
            )
            .price("initialPrice", price.into())
            .price("reservePrice", reserve.into())
            .price("buyNow", buy_now.into())
            .number("duration", rng.random_range(1..=7))
            .number(
                "quantity",
                if rng.random_bool(kinds.single) {
                    1
                } else {
                    rng.random_range(1..=kinds.max_quantity)
                },
            )
            .number("userId", user)
            .number("categoryId", category)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn asks(workload: Workload, page: &'static str) -> Vec<Ask> {
        let mut visitor = Visitor::new(Arc::new(workload), 0);
        (0..20_000)
            .map(|_| (visitor.next(), visitor.see(Some(page.into()))).0)
            .collect()
    }

    #[test]
    fn ids_and_figures_come_from_the_page() {
        let page = r#"?itemId=7">?userId=9&?to=3&<input name=maxQty value=1><input name=minBid value=12.50>&page=4""#;
        for ask in asks(Workload::stock("bidding"), page) {
            let expected = match ask.state {
                State::ViewItem => "itemId=7",
                State::ViewUserInfo => "userId=9",
                State::PutComment => "itemId=7&to=3&nickname=user",
                State::StoreBid => "&minBid=12.5&maxQty=1&bid=",
                State::SearchItemsInCategory => "&page=4&nbOfItems=20",
                _ => "",
            };
            assert!(ask.fields.contains(expected), "{}", ask.fields);
        }
    }

    #[test]
    fn without_an_id_it_steps_back() {
        assert!(
            asks(Workload::stock("bidding"), "")
                .iter()
                .all(|ask| !ask.fields.contains("itemId"))
        );
    }

    #[test]
    fn only_the_classic_client_sends_id_0() {
        for is_classic in [false, true] {
            let asks = asks(
                Workload {
                    is_classic,
                    ..Workload::stock("browsing")
                },
                "",
            );
            let is_sent = |text| asks.iter().any(|ask| ask.fields.contains(text));
            assert_eq!(
                [is_sent("category=0&"), is_sent("category=20&")],
                [is_classic, !is_classic]
            );
        }
    }

    #[test]
    fn a_flash_crowd_takes_its_share_of_all_requests() {
        let asks = asks(
            Workload {
                flash_crowd: 0.5,
                flash_item: Some(42),
                ..Workload::stock("browsing")
            },
            "itemId=7\"",
        );
        assert!(
            asks.iter()
                .filter(|ask| ask.fields == "itemId=42")
                .count()
                .abs_diff(10_000)
                < 300
        );
    }
}
