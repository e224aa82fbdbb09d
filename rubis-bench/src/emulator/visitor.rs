//! One emulated user: what it asks for next, given the last page.
//!
//! A visitor has no socket and no clock, so the emulator and the simulator's recording drive the
//! same code. They call [`Visitor::next_request`], fetch the page, and give it to [`Visitor::see`].
//!
//! The walk chooses the next state, and the visitor fills in that state's fields. As in the
//! original client, the ids of items and users come from the last page. If that page has none, the
//! id from an earlier page is used again. If there has been none yet, the visitor steps back until
//! it comes to a state that it can ask for. That ends at Home at the latest, which has no fields.
//!
//! Every choice is drawn from the visitor's own seeded generator. Adding, dropping or reordering a
//! draw changes all the later requests of every seed.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use calb_appserver::seed::{RATINGS, words};
use calb_appserver::states::State;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::deep_links::DeepLinks;
use super::fields::Fields;
use super::markers::{self, Marker};
use super::registration;
use super::walk::{Next, PageKind, Walk};
use super::workload::Workload;
use crate::mix::Step;

/// Moves the workload's seed away from the low bits, which hold the visitor's number. Otherwise
/// seeds 1 and 2 would give the same visitors in another order.
const SEED_ROTATION: u32 = 40;
const MAX_COMMENT_LENGTH: usize = 99;
/// A bid is at most this much above the least one that the page allows.
const MAX_BID_INCREMENT: i32 = 10;

/// What a visitor wants to send next.
pub(crate) struct Request {
    pub(crate) state: State,
    /// Form-encoded.
    pub(crate) fields: String,
    /// The think time before it.
    pub(crate) wait: Duration,
    pub(crate) begins_session: bool,
    /// A request of the flash crowd is no part of the walk, so do not show its page to the visitor.
    pub(crate) is_flash_crowd: bool,
    /// Another person takes over the walk here, who has no connection and no cookies yet.
    pub(crate) is_deep_link: bool,
}

/// A list of items, by the positions of its category and region.
#[derive(Clone, Copy, Default)]
struct Search {
    category: usize,
    region: usize,
}

pub(crate) struct Visitor {
    workload: Arc<Workload>,
    rng: Pcg32,
    walk: Walk,
    /// The position, from 0, of the user that this session logs in as.
    user: usize,
    /// `None` before the first page.
    last_page_kind: Option<PageKind>,
    last_page: Bytes,
    last_item_id: Option<i64>,
    last_user_id: Option<i64>,
    last_search: Search,
    deep_links: DeepLinks,
}

impl Visitor {
    /// Each `number` gives another sequence of requests.
    pub(crate) fn new(workload: Arc<Workload>, number: u64) -> Self {
        let seed = workload.seed.rotate_left(SEED_ROTATION) ^ number;
        let walk = Walk::new(workload.max_session_requests);
        Self {
            workload,
            rng: Pcg32::seed_from_u64(seed),
            walk,
            user: 0,
            last_page_kind: None,
            last_page: Bytes::new(),
            last_item_id: None,
            last_user_id: None,
            last_search: Search::default(),
            deep_links: DeepLinks::default(),
        }
    }

    /// Takes the page that answered the last request, or `None` if that request failed.
    pub(crate) fn see(&mut self, page: Option<Bytes>) {
        let page_kind = match &page {
            None => PageKind::Failed,
            Some(page) if markers::SORRY.is_in(page) => PageKind::Empty,
            Some(_) => PageKind::Fine,
        };
        self.last_page_kind = Some(page_kind);
        self.last_page = page.unwrap_or_default();
    }

    pub(crate) fn next_request(&mut self) -> Request {
        if let Some(item_id) = self.workload.flash_item
            && self.rng.random_bool(self.workload.flash_crowd)
        {
            return self.flash_crowd_request(item_id);
        }

        let next = match self.last_page_kind {
            Some(page_kind) => self
                .walk
                .advance(&self.workload.mix, page_kind, &mut self.rng),
            None => Next::FIRST,
        };
        let wait = match next.drawn {
            Some(step) => self.workload.think(step, &mut self.rng),
            None => Duration::ZERO,
        };
        if next.begins_session {
            self.user = self.choose(self.workload.users as usize);
        }

        let mut state = next.state;
        let mut fields = loop {
            if let Some(fields) = self.fields_of(state) {
                break fields;
            }
            self.walk.step_back();
            state = self.walk.state();
        };
        let linked_item = self.draw_deep_link(state);
        if let Some(item_id) = linked_item {
            self.last_item_id = Some(item_id);
            fields = Fields::new().plain("itemId", item_id);
        }
        Request {
            state,
            fields: fields.into_string(),
            wait,
            begins_session: next.begins_session,
            is_flash_crowd: false,
            is_deep_link: linked_item.is_some(),
        }
    }

    /// If the request for `state` is to be a deep link, returns the item that the link leads to.
    fn draw_deep_link(&mut self, state: State) -> Option<i64> {
        let share = self.workload.deep_links;
        // Without deep links nothing is drawn, so that a seed's other requests stay as they are.
        if state != State::ViewItem || share == 0.0 || !self.rng.random_bool(share) {
            return None;
        }
        Some(self.deep_links.exchange(self.last_item_id?, &mut self.rng))
    }

    fn flash_crowd_request(&mut self, item_id: i64) -> Request {
        let state = State::ViewItem;
        Request {
            state,
            fields: Fields::new().plain("itemId", item_id).into_string(),
            wait: self.workload.think(Step::To(state), &mut self.rng),
            begins_session: false,
            is_flash_crowd: true,
            is_deep_link: false,
        }
    }

    /// `None` if the state needs an id that no page has given yet.
    fn fields_of(&mut self, state: State) -> Option<Fields> {
        let fields = match state {
            State::Home
            | State::Register
            | State::Browse
            | State::BrowseCategories
            | State::BrowseRegions
            | State::Sell
            | State::AboutMeAuth => Fields::new(),
            State::BrowseCategoriesInRegion => {
                let region = self.choose(self.workload.regions.len());
                Fields::new().text("region", &self.workload.regions[region])
            }
            State::SearchItemsInCategory | State::SearchItemsInRegion => self.search_fields(state),
            State::ViewUserInfo => self.user_field()?,
            State::ViewItem | State::ViewBidHistory | State::BuyNowAuth | State::PutBidAuth => {
                self.item_field()?
            }
            State::BuyNow | State::PutBid => {
                let fields = self.item_field()?;
                self.with_login(fields)
            }
            State::StoreBuyNow | State::StoreBid => self.order_fields(state)?,
            State::PutCommentAuth => self.item_and_recipient_fields(&markers::RECIPIENT)?,
            State::PutComment => {
                let fields = self.item_and_recipient_fields(&markers::RECIPIENT)?;
                self.with_login(fields)
            }
            State::StoreComment => self.comment_fields()?,
            State::SelectCategoryToSellItem | State::AboutMe => self.with_login(Fields::new()),
            State::SellItemForm => Fields::new()
                .plain("user", self.own_id())
                .plain("category", self.choose_category_id()),
            State::RegisterUser => registration::new_user(&self.workload, &mut self.rng),
            State::RegisterItem => {
                let category_id = self.choose_category_id();
                registration::new_item(&self.workload, self.own_id(), category_id, &mut self.rng)
            }
        };
        Some(fields)
    }

    /// Names a random one of the items on the last page.
    fn item_field(&mut self) -> Option<Fields> {
        let item_ids: Vec<i64> = markers::ITEM.numbers(&self.last_page).collect();
        let position = self.choose(item_ids.len());
        if let Some(&item_id) = item_ids.get(position) {
            self.last_item_id = Some(item_id);
        }
        Some(Fields::new().plain("itemId", self.last_item_id?))
    }

    /// Names the first user on the last page.
    fn user_field(&mut self) -> Option<Fields> {
        if let Some(user_id) = markers::USER.first_number(&self.last_page) {
            self.last_user_id = Some(user_id);
        }
        Some(Fields::new().plain("userId", self.last_user_id?))
    }

    /// Names an item, and the user whom a comment on it is about.
    fn item_and_recipient_fields(&mut self, recipient: &Marker) -> Option<Fields> {
        let recipient_id: i64 = recipient.first_number(&self.last_page).unwrap_or(-1);
        Some(self.item_field()?.plain("to", recipient_id))
    }

    fn comment_fields(&mut self) -> Option<Fields> {
        let fields = self.item_and_recipient_fields(&markers::RECIPIENT_FIELD)?;
        let (rating, _) = RATINGS[self.rng.random_range(0..RATINGS.len())];
        let comment = words::comment(self.rng.random_range(1..=MAX_COMMENT_LENGTH));
        let fields = fields
            .plain("from", self.own_id())
            .plain("rating", rating)
            .text("comment", &comment);
        Some(fields)
    }

    /// Turns the page if the last page links to a previous or a next one, and otherwise starts a
    /// new search.
    ///
    /// The original draws a new category and region even when it turns a page, and so often lands
    /// beyond the end of a list. Unless it is classic, a visitor stays in its list, as a person
    /// would.
    fn search_fields(&mut self, state: State) -> Fields {
        let linked_pages: Vec<u32> = markers::PAGE.numbers(&self.last_page).take(2).collect();
        let position = self.rng.random_range(0..linked_pages.len().max(1));
        let page = linked_pages.get(position).copied();
        if page.is_none() || self.workload.is_classic {
            let category = self.choose(self.workload.categories.len());
            let region = self.choose(self.workload.regions.len());
            self.last_search = Search { category, region };
        }

        let Search { category, region } = self.last_search;
        let mut fields = Fields::new();
        if state == State::SearchItemsInRegion {
            fields = fields.plain("region", self.workload.id_at(region));
        }
        fields
            .plain("category", self.workload.id_at(category))
            .text("categoryName", &self.workload.categories[category])
            .plain("page", page.unwrap_or(0))
            .plain("nbOfItems", self.workload.page_size)
    }

    /// Fills in the form for a purchase or a bid, within the limits that the last page gave.
    fn order_fields(&mut self, state: State) -> Option<Fields> {
        let fields = self.item_field()?.plain("userId", self.own_id());
        let on_offer: Option<i32> = markers::MAX_QUANTITY.first_number(&self.last_page);
        let max_quantity = on_offer.unwrap_or(1).max(1);
        let quantity = self.rng.random_range(1..=max_quantity);
        if state == State::StoreBuyNow {
            return Some(fields.plain("qty", quantity).plain("maxQty", max_quantity));
        }

        let min_bid = markers::MIN_BID.first_number(&self.last_page);
        let min_bid: f64 = min_bid.unwrap_or(-1.0);
        let increment = f64::from(self.rng.random_range(1..=MAX_BID_INCREMENT));
        let fields = fields
            .price("minBid", min_bid)
            .plain("maxQty", max_quantity)
            .price("bid", min_bid + increment)
            .price("maxBid", min_bid + 2.0 * increment)
            .plain("qty", quantity);
        Some(fields)
    }

    /// Adds the nickname and password of this session's user. The generated users are numbered
    /// from 1, for the classic client too.
    fn with_login(&self, fields: Fields) -> Fields {
        let number = self.user + 1;
        fields
            .plain("nickname", format_args!("user{number}"))
            .plain("password", format_args!("password{number}"))
    }

    fn own_id(&self) -> usize {
        self.workload.id_at(self.user)
    }

    fn choose_category_id(&mut self) -> usize {
        let position = self.choose(self.workload.categories.len());
        self.workload.id_at(position)
    }

    fn choose(&mut self, count: usize) -> usize {
        self.workload.choose(count, &mut self.rng)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const REQUESTS: usize = 20_000;

    /// What a visitor asks of a site that answers everything with `page`.
    fn requests_given(page: &'static str, workload: Workload) -> Vec<Request> {
        let mut visitor = Visitor::new(Arc::new(workload), 0);
        let mut requests = Vec::new();
        for _ in 0..REQUESTS {
            requests.push(visitor.next_request());
            visitor.see(Some(page.into()));
        }
        requests
    }

    fn any_sends(requests: &[Request], text: &str) -> bool {
        requests.iter().any(|request| request.fields.contains(text))
    }

    #[test]
    fn ids_and_figures_come_from_the_page() {
        let page = concat!(
            r#"?itemId=7">?userId=9&?to=3&"#,
            r#"<input name=maxQty value=1><input name=minBid value=12.50>&page=4""#,
        );

        for request in requests_given(page, Workload::stock("bidding")) {
            let expected = match request.state {
                State::ViewItem => "itemId=7",
                State::ViewUserInfo => "userId=9",
                State::PutComment => "itemId=7&to=3&nickname=user",
                State::StoreBid => "&minBid=12.5&maxQty=1&bid=",
                State::SearchItemsInCategory => "&page=4&nbOfItems=20",
                _ => continue,
            };
            assert!(request.fields.contains(expected), "{}", request.fields);
        }
    }

    #[test]
    fn without_an_id_it_steps_back() {
        let requests = requests_given("", Workload::stock("bidding"));

        assert!(!any_sends(&requests, "itemId"));
    }

    #[test]
    fn only_the_classic_client_sends_id_0() {
        let mut classic_workload = Workload::stock("browsing");
        classic_workload.is_classic = true;

        let usual = requests_given("", Workload::stock("browsing"));
        let classic = requests_given("", classic_workload);

        // There are 20 categories.
        assert!(!any_sends(&usual, "category=0&"));
        assert!(any_sends(&usual, "category=20&"));
        assert!(any_sends(&classic, "category=0&"));
        assert!(!any_sends(&classic, "category=20&"));
    }

    #[test]
    fn deep_links_take_their_share_of_the_item_pages_and_lead_to_items_of_earlier_pages() {
        let mut workload = Workload::stock("browsing");
        workload.deep_links = 0.3;
        let mut visitor = Visitor::new(Arc::new(workload), 0);

        // Each page names one item, whose id is the number of the request that will follow it.
        let mut item_pages = 0_u32;
        let mut deep_links = 0_u32;
        let mut to_earlier_items = 0_u32;
        for number in 0..REQUESTS {
            let request = visitor.next_request();
            if request.state == State::ViewItem {
                let is_from_last_page = request.fields == format!("itemId={number}");
                assert!(is_from_last_page || request.is_deep_link);
                item_pages += 1;
                deep_links += u32::from(request.is_deep_link);
                to_earlier_items += u32::from(!is_from_last_page);
            }
            visitor.see(Some(format!("itemId={}&", number + 1).into()));
        }

        let share = f64::from(deep_links) / f64::from(item_pages);
        assert!((share - 0.3).abs() < 0.02, "{share}");
        assert!(to_earlier_items > deep_links * 98 / 100);
    }

    #[test]
    fn a_flash_crowd_takes_its_share_of_all_requests() {
        let mut workload = Workload::stock("browsing");
        workload.flash_crowd = 0.5;
        workload.flash_item = Some(42);

        let requests = requests_given("itemId=7\"", workload);

        let of_crowd = requests
            .iter()
            .filter(|request| request.fields == "itemId=42")
            .count();
        assert!(of_crowd.abs_diff(REQUESTS / 2) < 300, "{of_crowd}");
    }
}
