//! What a page can ask for.

/// The name of one row, or of one list.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Key {
    AllCategories,
    AllRegions,
    Category(i32),
    Region(i32),
    RegionNamed(Box<str>),
    Login(Box<str>),
    User(i32),
    /// A current or an archived item.
    Item(i32),
    /// The same without its description, which is most of its bytes and which no list shows.
    ItemSummary(i32),
    BidsOfItem(i32),
    BidsOfUser(i32),
    PurchasesOfUser(i32),
    CommentsOnUser(i32),
    /// It holds only ids, as a listing does, so that a bid leaves it valid.
    ItemsOfSeller(i32),
    Listing(ListingKey),
    /// The number that the valid listings of a category have. It exists only in Redis.
    Generation(i32),
}

/// One page of a category's open auctions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ListingKey {
    pub(crate) category: i32,
    /// The region where the sellers live, or `None` for all regions.
    pub(crate) region: Option<i32>,
    pub(crate) limit: i32,
    pub(crate) offset: i32,
}
